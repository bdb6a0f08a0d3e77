"""What blocks are built from: pipelines, sums, products, delays and windows."""
