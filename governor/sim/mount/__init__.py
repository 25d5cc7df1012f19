"""The fake as real files, through FUSE."""
