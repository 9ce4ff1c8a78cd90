// Memory for tables that only grow and are freed all at once. What is made here never moves, so
// other threads read it without a lock.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstring>
#include <memory>
#include <mutex>
#include <ranges>
#include <span>
#include <type_traits>
#include <vector>

#include "support/pages.hpp"
#include "support/work.hpp"

namespace spanmask {

class Arena {
 public:
  template <class T, class... Arguments>
  T* make(Arguments&&... arguments) {
    static_assert(std::is_trivially_destructible_v<T>);
    return new (allocate(sizeof(T), alignof(T))) T{std::forward<Arguments>(arguments)...};
  }

  template <class T>
  std::span<T> array(size_t count, size_t alignment = alignof(T)) {
    static_assert(std::is_trivially_destructible_v<T>);
    T* items = static_cast<T*>(allocate(count * sizeof(T), alignment));
    std::uninitialized_value_construct_n(items, count);
    return {items, count};
  }

  template <std::ranges::contiguous_range Range, class T = std::ranges::range_value_t<Range>>
  std::span<T> copy(const Range& range) {
    static_assert(std::is_trivially_destructible_v<T>);
    if (range.empty()) return {};
    T* items = static_cast<T*>(allocate(range.size() * sizeof(T), alignof(T)));
    std::uninitialized_copy(range.begin(), range.end(), items);
    return {items, range.size()};
  }

  // Counts memory that belongs with this arena but lives elsewhere.
  void account(size_t bytes) { bytes_.fetch_add(bytes, std::memory_order_relaxed); }
  size_t bytes() const { return bytes_.load(std::memory_order_relaxed); }

 private:
  void* allocate(size_t size, size_t alignment) {
    charge(size / 32);
    std::lock_guard lock(mutex_);
    if (!next_ || !std::align(alignment, size, next_, left_)) {
      // Small chunks stay below the size at which malloc maps fresh pages.
      const size_t usual =
          bytes() < kHugePage ? std::clamp<size_t>(bytes(), 4096, 120'000) : kHugePage;
      left_ = std::max(size + alignment, usual);
      next_ = chunks_.emplace_back(left_).data();
      account(left_);
      std::align(alignment, size, next_, left_);
    }
    void* start = next_;
    next_ = static_cast<std::byte*>(next_) + size;
    left_ -= size;
    return start;
  }

  std::mutex mutex_;
  std::vector<Pages> chunks_;
  void* next_ = nullptr;
  size_t left_ = 0;
  std::atomic<size_t> bytes_{0};
};

}  // namespace spanmask
