"""The HTTP server, which speaks the protocols of LibreTranslate and of Apertium's APY."""
