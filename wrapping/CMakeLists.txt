# The 3D Slicer extension. Its module lies in the Python package, so that pip installs it too.
cmake_minimum_required(VERSION 3.16.3...3.28)
project(RTKDynamic)

set(EXTENSION_CATEGORY "Reconstruction")
set(EXTENSION_CONTRIBUTORS "The rtk-dynamic project")
set(EXTENSION_DESCRIPTION "A sharp volume and its motion from one cone-beam CT scan. It runs the rtk-dynamic command, which is installed separately. For research, not for patient care.")
set(EXTENSION_HOMEPAGE "" CACHE STRING "The address of the manual")
set(EXTENSION_ICONURL "" CACHE STRING "The address of an icon for the Extensions Manager")
set(EXTENSION_SCREENSHOTURLS "" CACHE STRING "The addresses of pictures for the Extensions Manager")
set(EXTENSION_DEPENDS "NA")

find_package(Slicer REQUIRED)
include(${Slicer_USE_FILE})

add_subdirectory(../rtk_dynamic/slicer_module RTKDynamic)

include(${Slicer_EXTENSION_GENERATE_CONFIG})
include(${Slicer_EXTENSION_CPACK})
