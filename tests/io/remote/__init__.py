"""Reading from URLs, against a server on loopback that counts requests and fails on demand."""
