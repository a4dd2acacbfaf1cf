// Usage: fuzzer --target=NAME CORPUS [libFuzzer's flags]. The target's seeds are added to the corpus.
#include <algorithm>
#include <array>
#include <filesystem>
#include <fstream>
#include <span>

#include "target.hpp"

namespace {

void (*run_target)(peregrine::net::Bytes) = nullptr;

}  // namespace

// NOLINTBEGIN(readability-identifier-naming, readability-non-const-parameter): libFuzzer declares these.
extern "C" int LLVMFuzzerInitialize(int* argc, char*** argv) {
  using namespace peregrine;
  const std::array targets{test::bgp_target(),      test::bfd_target(),    test::rtr_target(),   test::mrt_target(),
                           test::control_target(),  test::config_target(), test::files_target(), test::query_target(),
                           test::bgp1_target(),     test::bgmp_target(),   test::vpn_target(),   test::rtc_target(),
                           test::flowspec_target(), test::rule_target(),   test::evpn_target()};
  const std::span arguments(*argv, *argc);
  test::require(arguments.size() >= 3, "the arguments are --target=NAME and a corpus");
  const auto* target = std::ranges::find_if(
      targets, [&](const test::Target& each) { return arguments[1] == "--target=" + std::string(each.name); });
  test::require(target != targets.end(), "the target is a known one");
  run_target = target->run;

  if (const std::filesystem::path corpus(arguments[2]); !is_regular_file(corpus)) {
    create_directories(corpus);
    for (size_t number = 0; const net::Buffer& seed : target->seeds()) {
      std::ofstream(corpus / ("seed-" + std::to_string(number++)), std::ios::binary) << net::text_of(seed);
    }
  }
  return 0;
}

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  run_target({data, size});
  return 0;
}
// NOLINTEND(readability-identifier-naming, readability-non-const-parameter)
