// Writes table dumps, on demand and on a schedule.
#pragma once

#include <list>
#include <memory>

#include "peregrine/config/config.hpp"
#include "peregrine/mrt/file_writer.hpp"
#include "peregrine/mrt/table_encoder.hpp"
#include "peregrine/transport/loop.hpp"

namespace peregrine::mrt {

struct DumpResult {
  bool finished = false;
  std::string error;
  size_t peers = 0;
  size_t prefixes = 0;
  size_t paths = 0;
};

class Dumper {
 public:
  Dumper(transport::Loop& loop, const rib::Rib& rib);

  void configure(const config::Config& config);

  // Throws InvalidValue if too many are under way.
  std::shared_ptr<const DumpResult> dump(const std::filesystem::path& file, bool as_received);

  bool is_dumping() const { return !dumps_.empty(); }
  uint64_t failures() const { return failures_; }

 private:
  struct Dump {
    Dump(const Dumper& owner, const std::filesystem::path& path, bool as_received)
        : file(path),
          encoder(owner.rib_, owner.router_.asn, owner.router_.id.v4_bits(), as_received),
          writer(path, FileWriter::Mode::whole) {}

    std::filesystem::path file;
    TableEncoder encoder;
    FileWriter writer;
    bool has_more = true;
    std::shared_ptr<DumpResult> result = std::make_shared<DumpResult>();
  };

  bool step();
  void finish(const Dump& dump, const std::string& error);
  void follow_schedule();

  const rib::Rib& rib_;
  config::Router router_;
  std::optional<config::MrtSeries> series_;
  net::WallTime due_;
  std::list<Dump> dumps_;
  uint64_t failures_ = 0;
  net::Writer out_;
  transport::Task task_;
  transport::Timer poll_timer_;
  transport::Timer schedule_timer_;
};

}  // namespace peregrine::mrt
