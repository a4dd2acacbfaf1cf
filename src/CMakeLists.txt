# A part is the library built from src/NAME, with its public headers in include/peregrine/NAME.
function(peregrine_part name)
  cmake_parse_arguments(PARSE_ARGV 1 part "" "" "USES;LIBRARIES")
  file(GLOB sources CONFIGURE_DEPENDS ${name}/*.cpp)
  list(FILTER sources EXCLUDE REGEX "/main\\.cpp$")
  list(TRANSFORM part_USES PREPEND peregrine_)
  add_library(peregrine_${name} STATIC ${sources})
  target_include_directories(peregrine_${name} PUBLIC ${PROJECT_SOURCE_DIR}/include)
  target_link_libraries(peregrine_${name} PUBLIC ${part_USES} ${part_LIBRARIES})
endfunction()

# A part uses only parts above it.
peregrine_part(net LIBRARIES fmt::fmt Boost::headers)
peregrine_part(wire USES net)
peregrine_part(fsm USES wire)
peregrine_part(bgp1 USES wire)
peregrine_part(policy USES wire LIBRARIES PkgConfig::RE2)
peregrine_part(rib USES policy)
peregrine_part(advertise USES rib)
peregrine_part(config USES policy LIBRARIES yaml-cpp Boost::json)
peregrine_part(transport USES net LIBRARIES spdlog::spdlog Threads::Threads)
peregrine_part(bfd USES transport)
peregrine_part(kernel USES advertise config transport LIBRARIES Boost::json PkgConfig::MNL PkgConfig::RE2)
peregrine_part(session USES advertise bfd bgp1 config fsm transport)
peregrine_part(bgmp USES session)
peregrine_part(bmp USES session)
peregrine_part(mrt USES session LIBRARIES Boost::iostreams)
peregrine_part(rtr USES advertise config transport)
peregrine_part(plan USES kernel mrt rtr)
peregrine_part(control USES bgmp bmp mrt plan LIBRARIES Boost::json)
peregrine_part(http USES control)
peregrine_part(daemon USES http LIBRARIES PkgConfig::SYSTEMD)
peregrine_part(cli USES control LIBRARIES CLI11::CLI11)

target_include_directories(peregrine_net SYSTEM PRIVATE ${XXHASH_INCLUDE_DIR})
target_compile_definitions(peregrine_net PUBLIC PEREGRINE_VERSION="${PROJECT_VERSION}")
# Alone, so that a change to the rest of the part does not compile Asio again.
set_source_files_properties(transport/loop.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)

set(gcc_release $<AND:$<CONFIG:Release>,$<CXX_COMPILER_ID:GNU>>)
# A route crosses these parts in many small calls, which only the linker can inline.
foreach(part net wire fsm policy rib advertise)
  set_target_properties(peregrine_${part} PROPERTIES INTERPROCEDURAL_OPTIMIZATION_RELEASE ON)
  target_compile_options(peregrine_${part} PRIVATE $<$<CONFIG:Release>:-O3> $<${gcc_release}:-ffat-lto-objects>)
endforeach()

# The looking glass is compiled in, each file as a string literal.
foreach(name page.html page.css page.js)
  file(READ http/assets/${name} text)
  file(CONFIGURE OUTPUT assets/${name}.inc CONTENT "R\"asset(@text@)asset\"\n" @ONLY)
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS http/assets/${name})
endforeach()
target_include_directories(peregrine_http PRIVATE ${CMAKE_CURRENT_BINARY_DIR})

add_executable(peregrined daemon/main.cpp)
target_link_libraries(peregrined PRIVATE peregrine_daemon CLI11::CLI11)
add_executable(peregrine cli/main.cpp)
target_link_libraries(peregrine PRIVATE peregrine_cli)
# Only for the link, which ccache cannot help: compiling CLI11 is not left until then.
foreach(program peregrined peregrine)
  target_link_options(${program} PRIVATE "$<$<CONFIG:Release>:${CMAKE_CXX_COMPILE_OPTIONS_IPO}>")
endforeach()
# No route crosses the client, so it takes the plain code of the fat objects and links at once.
target_link_options(peregrine PRIVATE $<${gcc_release}:-fno-lto>)
