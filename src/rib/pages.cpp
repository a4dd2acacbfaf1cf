#include "peregrine/rib/pages.hpp"

#include <sanitizer/asan_interface.h>
#include <sys/mman.h>

#include <algorithm>
#include <bit>

#include "peregrine/net/huge_pages.hpp"

namespace peregrine::rib {
namespace {

constexpr size_t region_size = net::huge_page_size;
constexpr size_t regions_of_a_small_rib = 2;
constexpr size_t smallest_system_page = 4096;

}  // namespace

[[gnu::noinline]] void PagePool::PageDeleter::operator()(std::byte* page) const {
  if (pool == nullptr) {
    ::operator delete(page);
    return;
  }
  ASAN_POISON_MEMORY_REGION(page, page_size);
  pool->free_pages_.push_back(page);
}

void PagePool::Unmapper::operator()(std::byte* region) const {
  ASAN_UNPOISON_MEMORY_REGION(region, region_size);
  net::free_huge(region, region_size);
}

[[gnu::noinline]] Page PagePool::allocate(size_t size) {
  if (size > page_size) {
    return {static_cast<std::byte*>(::operator new(size)), PageDeleter{}};
  }
  if (free_pages_.empty()) {
    add_region();
  }
  std::byte* page = free_pages_.back();
  free_pages_.pop_back();
  released_ = std::min(released_, free_pages_.size());
  ASAN_UNPOISON_MEMORY_REGION(page, page_size);
  return {page, PageDeleter{this}};
}

Page PagePool::allocate_zeroed() {
  Page page = allocate();
  if (!is_sparse_ || madvise(page.get(), page_size, MADV_DONTNEED) != 0) {
    std::fill_n(page.get(), page_size, std::byte{});
  }
  return page;
}

size_t PagePool::bytes_in_use() const {
  return (regions_.size() * region_size) - (free_pages_.size() * page_size);
}

size_t PagePool::free_bytes() const {
  return ((free_pages_.size() - released_) * page_size) + (next_region_.valid() ? region_size : 0);
}

bool PagePool::has_spare_pages() const {
  return (free_pages_.size() - released_) * page_size > (2 * region_size) + (bytes_in_use() / 8);
}

bool PagePool::release_spare_pages() {
  for (size_t count = 0; count < region_size / page_size && has_spare_pages(); ++count) {
    madvise(free_pages_[released_++], page_size, MADV_DONTNEED);
  }
  return has_spare_pages();
}

PagePool::Region PagePool::map_region() {
  return Region(static_cast<std::byte*>(net::allocate_huge(region_size)));
}

// Null if there is no memory now, which there may be by the time that it is needed.
PagePool::Region PagePool::map_and_touch_region() try {
  Region region = map_region();
  for (size_t offset = 0; offset < region_size; offset += smallest_system_page) {
    region.get()[offset] = {};
  }
  return region;
} catch (const std::bad_alloc&) {
  return nullptr;
}

// The kernel clears memory when it is first touched, which on a virtual machine can be a quarter of the work of loading
// a table. So another thread touches the next region ahead of need. If it is late, we map one of our own.
PagePool::Region PagePool::take_region() {
  const bool is_late =
      next_region_.valid() && next_region_.wait_for(std::chrono::seconds(0)) == std::future_status::timeout;
  if (is_late || is_sparse_ || regions_.size() < regions_of_a_small_rib) {
    return map_region();
  }
  Region region = next_region_.valid() ? next_region_.get() : nullptr;
  // Deferred only if no thread is to be had.
  next_region_ = std::async(std::launch::async | std::launch::deferred, map_and_touch_region);
  return region ? std::move(region) : map_region();
}

void PagePool::add_region() {
  // So that giving a page back never needs memory.
  free_pages_.reserve(std::bit_ceil((regions_.size() + 1) * region_size / page_size));
  std::byte* const region = regions_.emplace_back(take_region()).get();
  if (regions_.size() == 1 || is_sparse_) {
    madvise(region, region_size, MADV_NOHUGEPAGE);  // a tiny RIB is not worth one
  }
  for (size_t end = region_size; end > 0; end -= page_size) {
    free_pages_.push_back(region + (end - page_size));
  }
}

}  // namespace peregrine::rib
