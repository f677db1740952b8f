"""The presets, installed as the package sdsc_stream.configs."""
