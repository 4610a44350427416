"""How the roles talk: messages, sockets and keys."""
