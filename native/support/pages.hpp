// A block of uninitialised memory. A large one is mapped directly and asks for huge pages, which
// spare look-ups their address-translation misses and go back to the system when freed.
#pragma once

#include <cstddef>
#include <memory>

namespace spanmask {

constexpr size_t kHugePage = size_t{2} << 20;

class Pages {
 public:
  explicit Pages(size_t size);
  std::byte* data() const { return data_; }

 private:
  std::shared_ptr<void> owner_;
  std::byte* data_;
};

}  // namespace spanmask
