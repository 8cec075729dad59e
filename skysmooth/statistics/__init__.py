"""The companion of a map: its kernel, T_σ and N_eff, measured and in theory."""
