"""The UN's World Population Prospects 2024: its files, their download, and the cache made of them."""
