// The memory under the RIB: equal pages that any structure can use and give back, so that nothing is ever copied
// in order to grow and what one structure frees serves the next.
#pragma once

#include <cstddef>
#include <cstdint>
#include <future>
#include <memory>
#include <new>
#include <type_traits>
#include <vector>

namespace peregrine::rib {

inline constexpr size_t page_size = size_t{64} * 1024;

class PagePool {
 public:
  struct PageDeleter {
    PagePool* pool = nullptr;  // null for an oversize page
    void operator()(std::byte* page) const;
  };
  using Page = std::unique_ptr<std::byte, PageDeleter>;

  // A sparse pool is for many small structures: a page takes memory only where it is written to.
  enum class Use : uint8_t { dense, sparse };

  PagePool() = default;
  explicit PagePool(Use use) : is_sparse_(use == Use::sparse) {}
  PagePool(const PagePool&) = delete;
  PagePool& operator=(const PagePool&) = delete;
  ~PagePool() = default;

  // Uninitialized. A page larger than `page_size` comes from the heap.
  Page allocate(size_t size = page_size);
  Page allocate_zeroed();

  size_t bytes_in_use() const;
  size_t free_bytes() const;

  // Free pages beyond a reserve go back to the system. Each call releases a few, and returns whether there are more.
  bool has_spare_pages() const;
  bool release_spare_pages();

 private:
  struct Unmapper {
    void operator()(std::byte* region) const;
  };
  using Region = std::unique_ptr<std::byte, Unmapper>;

  static Region map_region();
  static Region map_and_touch_region();
  Region take_region();
  void add_region();

  bool is_sparse_ = false;
  std::vector<Region> regions_;
  std::future<Region> next_region_;
  std::vector<std::byte*> free_pages_;
  size_t released_ = 0;  // the first of the free pages, which take no memory
};

using Page = PagePool::Page;

// An array whose elements never move.
template <typename T>
class PagedArray {
  static_assert(std::is_trivially_destructible_v<T>);

 public:
  explicit PagedArray(PagePool& pool) : pool_(pool) {}

  T& operator[](size_t index) { return *address(index); }
  const T& operator[](size_t index) const { return *address(index); }
  size_t size() const { return size_; }
  size_t bytes_in_use() const { return pages_.size() * page_size; }

  // Any new elements are value-initialized.
  void grow_to(size_t size) {
    for (; size_ < size; ++size_) {
      if (size_ % per_page == 0) {
        add_page();
      }
      new (address(size_)) T{};
    }
  }

 private:
  static constexpr size_t per_page = page_size / sizeof(T);

  [[gnu::noinline]] void add_page() { pages_.push_back(pool_.allocate()); }
  T* address(size_t index) const { return reinterpret_cast<T*>(pages_[index / per_page].get()) + (index % per_page); }

  PagePool& pool_;
  std::vector<Page> pages_;
  size_t size_ = 0;
};

}  // namespace peregrine::rib
