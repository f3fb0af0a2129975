"""Studies and benchmarks that use lrpinn. The package never imports them."""
