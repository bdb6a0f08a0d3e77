"""Running tools and caching what they build, for the parts that may import only `models`."""
