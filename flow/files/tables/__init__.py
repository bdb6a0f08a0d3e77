"""This package reads text tables, such as CSV from scopes and logic analysers."""
