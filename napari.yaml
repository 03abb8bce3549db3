name: napari-aniso-osmosis
display_name: Uneven Light Correction
visibility: public
categories: [Image Processing]
contributions:
  commands:
    - id: napari-aniso-osmosis.remove_shadow
      title: Remove shadow
      python_name: napari_aniso_osmosis.widgets.panels.remove_shadow:RemoveShadow
    - id: napari-aniso-osmosis.flatten_field
      title: Flatten field
      python_name: napari_aniso_osmosis.widgets.panels.flatten_field:FlattenField
    - id: napari-aniso-osmosis.level_stack
      title: Level stack
      python_name: napari_aniso_osmosis.widgets.panels.declared:stack
    - id: napari-aniso-osmosis.level_mosaic
      title: Level mosaic
      python_name: napari_aniso_osmosis.widgets.panels.level_mosaic:LevelMosaic
    - id: napari-aniso-osmosis.stitch_tiles
      title: Stitch tiles
      python_name: napari_aniso_osmosis.widgets.panels.stitch_tiles:StitchTiles
    - id: napari-aniso-osmosis.remove_stripes
      title: Remove stripes
      python_name: napari_aniso_osmosis.widgets.panels.remove_stripes:RemoveStripes
    - id: napari-aniso-osmosis.subtract_haze
      title: Subtract haze
      python_name: napari_aniso_osmosis.widgets.panels.declared:haze
    - id: napari-aniso-osmosis.estimate_orientation
      title: Estimate orientation
      python_name: napari_aniso_osmosis.widgets.panels.shadow_tools:EstimateOrientation
    - id: napari-aniso-osmosis.outline_shadow
      title: Outline shadow
      python_name: napari_aniso_osmosis.widgets.panels.shadow_tools:OutlineShadow
    - id: napari-aniso-osmosis.open_file
      title: Open at true scale
      python_name: napari_aniso_osmosis.widgets.panels.open_file:OpenFile
    - id: napari-aniso-osmosis.get_reader
      title: Read a microscope's file
      python_name: napari_aniso_osmosis.widgets.file_layers:get_reader
    - id: napari-aniso-osmosis.write_images
      title: Write images with their record and calibration
      python_name: napari_aniso_osmosis.widgets.writers:write_images
    - id: napari-aniso-osmosis.sample_histology
      title: Open histology with a simulated shadow
      python_name: napari_aniso_osmosis.samples:histology
    - id: napari-aniso-osmosis.sample_cell
      title: Open a cell with a simulated shadow
      python_name: napari_aniso_osmosis.samples:cell
    - id: napari-aniso-osmosis.sample_mosaic
      title: Open a mosaic with simulated shadows
      python_name: napari_aniso_osmosis.samples:mosaic
    - id: napari-aniso-osmosis.sample_vignetted
      title: Open a mosaic with simulated vignetting
      python_name: napari_aniso_osmosis.samples:vignetted
    - id: napari-aniso-osmosis.sample_dust
      title: Open a retina with a simulated soft shadow
      python_name: napari_aniso_osmosis.samples:dust
    - id: napari-aniso-osmosis.sample_striped
      title: Open a retina with simulated stripes
      python_name: napari_aniso_osmosis.samples:striped
    - id: napari-aniso-osmosis.sample_frames
      title: Open fields with a simulated vignette and dust
      python_name: napari_aniso_osmosis.samples:frames
    - id: napari-aniso-osmosis.sample_bleaching
      title: Open a time-lapse with simulated bleaching
      python_name: napari_aniso_osmosis.samples:bleaching
    - id: napari-aniso-osmosis.sample_plate
      title: Open fields of drawn cells in two channels
      python_name: napari_aniso_osmosis.samples:plate
    - id: napari-aniso-osmosis.sample_hazy
      title: Open drawn cells on a simulated glow
      python_name: napari_aniso_osmosis.samples:hazy
    - id: napari-aniso-osmosis.sample_uneven
      title: Open histology under a simulated lamp that is off centre
      python_name: napari_aniso_osmosis.samples:uneven
  widgets:
    - command: napari-aniso-osmosis.remove_shadow
      display_name: Remove shadow
    - command: napari-aniso-osmosis.flatten_field
      display_name: Flatten field
    - command: napari-aniso-osmosis.level_stack
      display_name: Level stack
    - command: napari-aniso-osmosis.level_mosaic
      display_name: Level mosaic
    - command: napari-aniso-osmosis.stitch_tiles
      display_name: Stitch tiles
    - command: napari-aniso-osmosis.remove_stripes
      display_name: Remove stripes
    - command: napari-aniso-osmosis.subtract_haze
      display_name: Subtract haze
    - command: napari-aniso-osmosis.estimate_orientation
      display_name: Estimate orientation
    - command: napari-aniso-osmosis.outline_shadow
      display_name: Outline shadow
    - command: napari-aniso-osmosis.open_file
      display_name: Open at true scale
  readers:
    # Only formats that napari's own reader lacks, or it would ask which to use.
    - command: napari-aniso-osmosis.get_reader
      filename_patterns: ["*.czi", "*.nd2", "*.lif", "*.dv", "*.r3d", "*.mrc", "*.mrcs"]
  writers:
    - command: napari-aniso-osmosis.write_images
      display_name: TIFF, with a result's scale and record
      layer_types: ["image+"]
      filename_extensions: [".tif", ".tiff"]
    - command: napari-aniso-osmosis.write_images
      display_name: OME-TIFF with scale and record
      layer_types: ["image+"]
      filename_extensions: [".ome.tif", ".ome.tiff"]
    - command: napari-aniso-osmosis.write_images
      display_name: OME-Zarr with scale and record
      layer_types: ["image+"]
      filename_extensions: [".ome.zarr"]
  menus:
    napari/file/io_utilities:
      - command: napari-aniso-osmosis.open_file
    napari/layers/filter:
      - command: napari-aniso-osmosis.remove_shadow
      - command: napari-aniso-osmosis.flatten_field
      - command: napari-aniso-osmosis.level_stack
      - command: napari-aniso-osmosis.level_mosaic
      - command: napari-aniso-osmosis.stitch_tiles
      - command: napari-aniso-osmosis.remove_stripes
      - command: napari-aniso-osmosis.subtract_haze
    napari/layers/measure:
      - command: napari-aniso-osmosis.estimate_orientation
    napari/layers/segment:
      - command: napari-aniso-osmosis.outline_shadow
  sample_data:
    - command: napari-aniso-osmosis.sample_histology
      key: histology
      display_name: Histology (simulated shadow)
    - command: napari-aniso-osmosis.sample_cell
      key: cell
      display_name: Cell, phase image (simulated shadow)
    - command: napari-aniso-osmosis.sample_mosaic
      key: mosaic
      display_name: Mosaic of uneven tiles (simulated shadows)
    - command: napari-aniso-osmosis.sample_vignetted
      key: vignetted
      display_name: Mosaic of vignetted tiles (simulated)
    - command: napari-aniso-osmosis.sample_dust
      key: dust
      display_name: Retina (simulated soft shadow)
    - command: napari-aniso-osmosis.sample_striped
      key: striped
      display_name: Retina (simulated stripes)
    - command: napari-aniso-osmosis.sample_frames
      key: frames
      display_name: Fields of histology (simulated vignette and dust)
    - command: napari-aniso-osmosis.sample_bleaching
      key: bleaching
      display_name: Time-lapse of a cell (simulated bleaching)
    - command: napari-aniso-osmosis.sample_plate
      key: plate
      display_name: Plate of cells in two channels (simulated)
    - command: napari-aniso-osmosis.sample_hazy
      key: hazy
      display_name: Cells on a glow (simulated haze)
    - command: napari-aniso-osmosis.sample_uneven
      key: uneven
      display_name: One picture of histology (simulated uneven lamp)
