"""The weight-row contract, and one file a method."""
