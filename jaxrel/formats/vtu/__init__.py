"""VTU and XDMF files of fields on a mesh, through meshio."""
