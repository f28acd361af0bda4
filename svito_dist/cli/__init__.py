"""The svito command: parse, call the library, print."""
