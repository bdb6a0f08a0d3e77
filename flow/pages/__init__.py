"""Pages and plots. Each page is one file that opens offline."""
