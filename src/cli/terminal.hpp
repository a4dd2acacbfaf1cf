// What the client does only for a person at a terminal: it pages, and it colors.
#pragma once

namespace peregrine::cli {

// Whether the output is a terminal, and NO_COLOR is not set.
bool wants_color();

// While one lives, the output goes through PAGER, if it would have gone to a terminal. So do the errors, to keep their
// place. When the reader quits the pager, the client ends with status 0.
class Pager {
 public:
  Pager();
  Pager(const Pager&) = delete;
  Pager& operator=(const Pager&) = delete;

  // Waits for the reader.
  ~Pager();

 private:
  int terminal_ = -1;
  bool errors_are_paged_ = false;
};

}  // namespace peregrine::cli
