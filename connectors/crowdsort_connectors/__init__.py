"""The judges that ship with crowdsort. Each module is a plugin; import the one you need."""
