#include "peregrine/advertise/selection.hpp"

namespace peregrine::advertise {

void Selection::run(Exporter& exporter, const policy::Rpki* rpki, policy::Hits hits, const Callback& exported,
                    Clients clients) {
  rib::SourceId current{};
  const Exporter::Callback decided = [&](Withheld withheld, std::span<policy::Item> items) {
    if (withheld == Withheld::no) {
      exported(current, items);
    } else {
      withheld_ = withheld;
    }
  };
  groups_.for_each([&](rib::SourceId source, rib::AttributesId id, std::span<policy::Item> items) {
    current = source;
    if (source == rib::no_source) {
      exporter.run_default(items, decided);
    } else {
      const rib::AttributeStore& store = rib_.attributes();
      const rib::Source& sender = rib_.sources()[source];
      const bool is_client = clients == Clients::now ? sender.is_client : sender.was_client;
      exporter.run({sender, store[id].bytes(), store.as_received(id).bytes(), rpki, hits, is_client}, items, decided);
    }
  });
  groups_.clear();
}

}  // namespace peregrine::advertise
