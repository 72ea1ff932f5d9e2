"""A stock file drafted from raw tables. See docs/draft.md."""
