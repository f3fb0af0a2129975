"""`make bench`: lrpinn beside what people would otherwise use."""
