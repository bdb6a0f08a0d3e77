"""This package changes how a stream is carried, and never what it carries."""
