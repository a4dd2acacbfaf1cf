include(GNUInstallDirs)
find_package(Python3 REQUIRED COMPONENTS Interpreter)

set(here ${CMAKE_CURRENT_BINARY_DIR})
set(generated peregrine.schema.json peregrine.1 peregrine.yaml.5)
add_custom_command(OUTPUT ${generated} DEPENDS peregrine generate.py
                   COMMAND Python3::Interpreter ${CMAKE_CURRENT_SOURCE_DIR}/generate.py $<TARGET_FILE:peregrine> ${here})
add_custom_target(schema_and_manual ALL DEPENDS ${generated})

install(TARGETS peregrined DESTINATION ${CMAKE_INSTALL_SBINDIR})
install(TARGETS peregrine DESTINATION ${CMAKE_INSTALL_BINDIR})
install(FILES ../README.md ../LICENSE DESTINATION ${CMAKE_INSTALL_DOCDIR})
install(DIRECTORY ../docs ../config DESTINATION ${CMAKE_INSTALL_DOCDIR})
install(FILES alerts.yaml grafana-dashboard.json peregrine.yaml ${here}/peregrine.schema.json
        DESTINATION ${CMAKE_INSTALL_DATADIR}/peregrine)
install(FILES ${here}/peregrine.1 DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
install(FILES ${here}/peregrine.yaml.5 DESTINATION ${CMAKE_INSTALL_MANDIR}/man5)
install(FILES peregrined.8 DESTINATION ${CMAKE_INSTALL_MANDIR}/man8)
install(FILES completion.bash RENAME peregrine DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)
install(FILES completion.zsh RENAME _peregrine DESTINATION ${CMAKE_INSTALL_DATADIR}/zsh/site-functions)
install(FILES peregrine.sysusers RENAME peregrine.conf DESTINATION lib/sysusers.d)
install(FILES peregrine-irr.timer DESTINATION lib/systemd/system)

# The prefix is not known until it is installed.
install(CODE "
  set(SBINDIR \${CMAKE_INSTALL_PREFIX}/${CMAKE_INSTALL_SBINDIR})
  set(BINDIR \${CMAKE_INSTALL_PREFIX}/${CMAKE_INSTALL_BINDIR})
  foreach(unit peregrine.service peregrine-irr.service)
    configure_file(${CMAKE_CURRENT_SOURCE_DIR}/\${unit}.in
                   \$ENV{DESTDIR}\${CMAKE_INSTALL_PREFIX}/lib/systemd/system/\${unit} @ONLY)
  endforeach()")
