SlicerMacroBuildScriptedCLI(NAME RTKDynamic)

# That macro takes only the script and its XML. The script finds its library beside itself.
file(GLOB library CONFIGURE_DEPENDS RTKDynamicLib/*.py)
set(built "${CMAKE_BINARY_DIR}/${Slicer_CLIMODULES_BIN_DIR}")
if(CMAKE_CONFIGURATION_TYPES)
  string(APPEND built "/$<CONFIG>")
endif()
add_custom_target(RTKDynamicLib ALL
  COMMAND "${CMAKE_COMMAND}" -E make_directory "${built}/RTKDynamicLib"
  COMMAND "${CMAKE_COMMAND}" -E copy_if_different ${library} "${built}/RTKDynamicLib"
  VERBATIM
  )
install(FILES ${library} DESTINATION "${Slicer_INSTALL_CLIMODULES_BIN_DIR}/RTKDynamicLib" COMPONENT Runtime)
