"""The built-in laws, counts and copulas. They reach semice by entry point, as any other plugin does."""
