# Lets a stock colcon build the package: cargo does the work, and ament installs the results.
cmake_minimum_required(VERSION 3.16)
project(occfuse C)

execute_process(COMMAND bash "${CMAKE_SOURCE_DIR}/scripts/check-distro"
  RESULT_VARIABLE refused ERROR_VARIABLE reason)
if(refused)
  message(FATAL_ERROR "${reason}")
endif()

find_package(ament_cmake REQUIRED)

find_program(CARGO cargo HINTS "$ENV{CARGO_HOME}/bin" "$ENV{HOME}/.cargo/bin")
if(NOT CARGO)
  message(FATAL_ERROR "cargo was not found; install Rust with rustup")
endif()
set(CARGO_TARGET_DIR "${CMAKE_BINARY_DIR}/cargo" CACHE PATH "Where cargo builds")

# Cargo knows what is out of date, and reads .cargo/config.toml from its working directory.
add_custom_target(programs ALL
  COMMAND "${CARGO}" build --quiet --release --locked --features ros
          --target-dir "${CARGO_TARGET_DIR}"
  WORKING_DIRECTORY "${CMAKE_SOURCE_DIR}"
  VERBATIM)

foreach(program occfuse mapper_node localizer_node evaluator_node fusion_node simulator_node)
  install(PROGRAMS "${CARGO_TARGET_DIR}/release/${program}" DESTINATION lib/${PROJECT_NAME})
endforeach()
install(PROGRAMS "${CARGO_TARGET_DIR}/release/occfuse" DESTINATION bin)
install(DIRECTORY config launch rviz DESTINATION share/${PROJECT_NAME}
  PATTERN __pycache__ EXCLUDE)

ament_package()
