#include "peregrine/mrt/decoder.hpp"
#include "peregrine/rib/attribute_store.hpp"
#include "peregrine/wire/as_path.hpp"
#include "support/messages.hpp"
#include "target.hpp"

namespace peregrine::test {

namespace {

// The store takes canonical attributes on trust.
class Storing : public mrt::Decoder::Sink {
 public:
  void on_routes(const mrt::Peer& /*peer*/, const wire::Routes& routes, uint32_t /*timestamp*/) override {
    for (const wire::Nlri& each : routes.nlri) {
      require(each.prefix.version() == facts(routes.family).version, "a prefix is of its family");
      require(net::is_utf8(routes.route_key(each).to_string()), "a key can be shown");
    }
    if (!routes.is_withdrawal()) {
      const auto stored = store_.intern(routes.attributes);
      wire::format_path(attribute_value(store_[stored.id()].bytes(), wire::AttributeCode::as_path));
    }
  }
  void on_session_down(const net::Address& /*peer*/) override {}
  void on_skipped(const std::string& why) override { require(net::is_utf8(why), "a reason can be shown"); }

 private:
  rib::PagePool pool_;
  rib::AttributeStore store_{pool_};
};

void run_mrt(net::Bytes input) {
  static Storing sink;
  allowing_refusal<mrt::BadFile>([&] {
    mrt::Decoder decoder(sink);
    for (net::Reader reader(input); const auto record = mrt::read_record(reader);) {
      decoder.decode(*record);
    }
  });
}

std::vector<Buffer> mrt_seeds() {
  const Buffer v4 = join({origin(), as_path({7, 8}), next_hop("192.0.2.2"), communities({1})});
  const Buffer v6 = join({origin(), as_path({7}), attribute(0x80, 14, join({{16}, Buffer(16, 0x20)}))});
  const Buffer old = join({origin(), as_path({7}, 2), next_hop("192.0.2.2")});
  const Buffer peers = bytes("0000fbf1 0000fbf0 0000 0001 c0000202 c0000201");
  return {
      join({record(13, 1, bytes("00000001 0000 0002  00 00000007 c0000202 fbf1  02 00000008 c0000203 00010000")),
            record(13, 2, join({Buffer(4), nlri("10.0.0.0/8"), bytes("0001 0000 00000000"), counted(v4)})),
            record(13, 10, join({Buffer(4), nlri("2001::/16"), bytes("0001 0001 00000000 00000009"), counted(v6)}))}),
      join({record(13, 1, bytes("00000001 0000 0001  00 00000007 c0000202 fbf1")),
            record(13, 6,
                   join({bytes("00000000 0001 80 60 000641 0000fbf000000001 0a 0001 0000 00000000"), counted(v4)})),
            record(13, 12,
                   join({bytes("00000000 0001 85 00000009 06 01080a 038111 0001 0000 00000000"), counted(v4)}))}),
      record(12, 1, join({bytes("0000 0000 0a000000 08 01 00000000 c0000202 fbf1"), counted(old)})),
      join({record(16, 4, join({peers, message(1, bytes("04 fbf1 005a c0000202 00"))})),
            record(17, 4, join({Buffer(4), peers, message(2, update_body(nlri("9.0.0.0/8"), v4, nlri("10.0.0.0/8")))})),
            record(16, 5, join({peers, bytes("0006 0001")}))}),
  };
}

}  // namespace

Target mrt_target() {
  return {"mrt", run_mrt, mrt_seeds};
}

}  // namespace peregrine::test
