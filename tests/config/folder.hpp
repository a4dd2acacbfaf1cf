// A configuration in a temporary folder, with the files that it names.
#pragma once

#include <filesystem>
#include <fstream>
#include <string>

#include <gtest/gtest.h>

#include "peregrine/config/config.hpp"
#include "support/refusal.hpp"

namespace peregrine::test {

class ConfigFolder : public testing::Test {
 protected:
  void SetUp() override {
    std::string name = testing::TempDir() + "peregrine [XXXXXX";
    ASSERT_NE(mkdtemp(name.data()), nullptr);
    folder_ = name;
  }

  void TearDown() override { remove_all(folder_); }

  void write(const std::string& name, const std::string& text) const { std::ofstream(folder_ / name) << text; }

  config::Config parse(const std::string& sections) const {
    return config::parse("router: {asn: 64496, id: 192.0.2.1}\n" + sections, folder_ / "p.yaml");
  }

  std::string outcome(const std::string& sections) const {
    return refusal([&] { parse(sections); });
  }

  std::filesystem::path folder_;
};

}  // namespace peregrine::test
