"""Our own time from 10^5 to 10^7 sources in memory, and on a clustered catalogue.

scaling [ROW...]    rows: gaussian nearest delaunay natural
"""

import sys

from _contenders import measure


def main(*rows):
    print("| method | 10⁵ | 10⁶ | 10⁷ | 10⁷ over 10⁶ | clustered 10⁶ | over uniform |\n" + "|---" * 7 + "|")
    for row in rows or ("gaussian", "nearest", "delaunay", "natural"):
        small, middle, large = (measure("ours", row, side)[0] for side in (316, 1000, 3162))
        clustered = measure("ours", row, 1000, clustered=True)[0]
        cells = f"{small:.2f} s | {middle:.2f} s | {large:.1f} s | {large / middle:.1f}× | {clustered:.2f} s"
        print(f"| {row} | {cells} | {clustered / middle:.2f}× |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
