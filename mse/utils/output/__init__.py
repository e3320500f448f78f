"""How every command writes its results, without harming a file of the user's."""
