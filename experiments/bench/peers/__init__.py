"""Each module runs in the peers' own environment, without lrpinn, and prints one line of JSON."""
