name: mscodec
display_name: mscodec
contributions:
  commands:
    - id: mscodec.get_reader
      title: Open mscodec frames
      python_name: mscodec.plugins.napari_reader:get_reader
  readers:
    - command: mscodec.get_reader
      accepts_directories: true
      filename_patterns: ["*.j2c", "*.j2k", "*.jhc", "*.jp2", "*.jpc", "*.jpf", "*.jph", "*.jpx"]
