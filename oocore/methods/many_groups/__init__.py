"""Tests among three or more groups, two at a time: every pair, or each group against a reference."""
