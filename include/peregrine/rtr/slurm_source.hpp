// Follows the SLURM files. While one of them is unreadable or has a mistake, what they held before stays in force.
#pragma once

#include <functional>
#include <string>
#include <variant>

#include "peregrine/config/slurm_files.hpp"
#include "peregrine/transport/background.hpp"

namespace peregrine::rtr {

class SlurmSource {
 public:
  SlurmSource(transport::Loop& loop, config::SlurmFiles loaded, std::function<void()> on_change);

  const config::SlurmFiles& loaded() const { return loaded_; }
  const std::string& last_error() const { return last_error_; }

 private:
  void check();
  void on_read(const std::variant<config::SlurmFiles, std::string>& outcome);

  config::SlurmFiles loaded_;
  std::function<void()> on_change_;
  std::string last_error_;
  transport::Timer timer_;
  transport::Background background_;
};

}  // namespace peregrine::rtr
