"""This package opens files that hold named arrays or the words of a memory."""
