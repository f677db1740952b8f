# Use it with add_subdirectory(path/to/device sdsc) and target_link_libraries(firmware PRIVATE sdsc::sdsc).
cmake_minimum_required(VERSION 3.13)
project(sdsc VERSION 1.1.0 LANGUAGES C)

option(SDSC_WITH_BYTE_MODE "Send and read byte mode" ON)
option(SDSC_WITH_COMPACT_MODE "Send and read compact mode" ON)
option(SDSC_WITH_PARITY "Send parity frames" ON)
option(SDSC_WITH_RETRANSMIT "Speak the host's retransmission" ON)

add_library(sdsc STATIC src/sdsc_byte.c src/sdsc_codes.c src/sdsc_compact.c src/sdsc_decoder.c src/sdsc_encoder.c
                        src/sdsc_link.c)
add_library(sdsc::sdsc ALIAS sdsc)
target_include_directories(sdsc PUBLIC src)
target_compile_features(sdsc PRIVATE c_std_99)
foreach(feature SDSC_WITH_BYTE_MODE SDSC_WITH_COMPACT_MODE SDSC_WITH_PARITY SDSC_WITH_RETRANSMIT)
    target_compile_definitions(sdsc PUBLIC ${feature}=$<BOOL:${${feature}}>)
endforeach()
