name: napari-stmorph
display_name: Space-time metamorphosis
categories: [Image Processing, Transformations, Visualization]
contributions:
  commands:
    - id: napari-stmorph.panel
      title: Compare scans
      python_name: napari_stmorph.plugin.panel:Panel
    - id: napari-stmorph.read
      title: Open a scan or a saved result
      python_name: napari_stmorph.plugin.reader:get_reader
    - id: napari-stmorph.write_image
      title: Save an image with its geometry
      python_name: napari_stmorph.plugin.writer:write_image_layer
    - id: napari-stmorph.write_labels
      title: Save labels with their geometry
      python_name: napari_stmorph.plugin.writer:write_labels_layer
    - id: napari-stmorph.head_volume
      title: Open the simulated head
      python_name: napari_stmorph.plugin.samples:head_volume
    - id: napari-stmorph.mr_pair
      title: Open the MR pair
      python_name: napari_stmorph.plugin.samples:mr_pair
    - id: napari-stmorph.shifted_blob
      title: Open the shifted blob phantom
      python_name: napari_stmorph.plugin.samples:shifted_blob
    - id: napari-stmorph.merging_blobs
      title: Open the merging blobs phantom
      python_name: napari_stmorph.plugin.samples:merging_blobs
    - id: napari-stmorph.shifted_square
      title: Open the shifted square phantom
      python_name: napari_stmorph.plugin.samples:shifted_square
    - id: napari-stmorph.disc_to_flower
      title: Open the disc to flower phantom
      python_name: napari_stmorph.plugin.samples:disc_to_flower
    - id: napari-stmorph.bar_to_cross
      title: Open the bar to cross phantom
      python_name: napari_stmorph.plugin.samples:bar_to_cross
  widgets:
    - command: napari-stmorph.panel
      display_name: Compare scans
  readers:
    - command: napari-stmorph.read
      accepts_directories: true
      filename_patterns:
        - "*.nii"
        - "*.nii.gz"
        - "*.mha"
        - "*.mhd"
        - "*.nrrd"
        - "*.nhdr"
        - "*.dcm"
        - "*.dicom"
        - "*.ima"
        - "*.mgz"
        - "*.mgh"
        - "*.mnc"
        - "*.mnc.gz"
        - "*.hdr"
        - "*.img"
        # npe2 lowers the case of a pattern but not of a name, so DICOMDIR needs "eight capitals".
        - "[@-[][@-[][@-[][@-[][@-[][@-[][@-[][@-[]"
        - "*dicomdir"
        - "*.stmorph"
  writers:
    - command: napari-stmorph.write_image
      display_name: Image with its geometry
      layer_types: [image]
      filename_extensions: [.nii.gz, .nii, .mha, .nrrd]
    - command: napari-stmorph.write_labels
      display_name: Labels with their geometry
      layer_types: [labels]
      filename_extensions: [.nii.gz, .nii, .mha, .nrrd]
  sample_data:
    - command: napari-stmorph.head_volume
      key: head_volume
      display_name: Simulated head in 3D, with lesions to review
    - command: napari-stmorph.mr_pair
      key: mr_pair
      display_name: Head MR with a simulated follow-up
    - command: napari-stmorph.shifted_blob
      key: shifted_blob
      display_name: "Phantom: shifted blob"
    - command: napari-stmorph.merging_blobs
      key: merging_blobs
      display_name: "Phantom: merging blobs"
    - command: napari-stmorph.shifted_square
      key: shifted_square
      display_name: "Phantom: shifted square"
    - command: napari-stmorph.disc_to_flower
      key: disc_to_flower
      display_name: "Phantom: disc to flower"
    - command: napari-stmorph.bar_to_cross
      key: bar_to_cross
      display_name: "Phantom: bar to cross"
