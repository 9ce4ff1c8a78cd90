// Regular expressions as hash-consed terms. A term says what the rest of a match looks like, so
// terms are also the states of an automaton that is built only as far as it is run: a counted
// repeat is one term for each count that is reached.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "lexer/alphabet.hpp"
#include "support/maps.hpp"

namespace spanmask {

using Term = u32;
constexpr Term kNothing = 0, kEmptyText = 1, kAnyCharacter = 2, kAnyText = 3;
constexpr u32 kUnbounded = ~u32{0};

// A count from here up stands for itself less an offset (counters.cpp). True counts are lower.
constexpr u32 kLeastMovedCount = 1 << 29;
inline bool is_moved(u32 count) { return count != kUnbounded && count >= kLeastMovedCount; }

enum class Kind : u8 {
  kNothing,
  kEmptyText,
  kChars,       // a: set
  kWords,       // a..b: range of the sorted words, c: characters already read
  kConcat,      // a, b
  kChoice,      // operands, in order of preference
  kUnion,       // operands, as a set
  kAllOf,       // operands, as a set
  kNot,         // a
  kRepeat,      // a: body, b..c: counts
  kLazyRepeat,  // the same
  kAhead,       // a: body, b: negated
  kBehind,      // a: set, b: negated
  kAfter,       // a: a term that looks behind, b: the character that it sees
  kEscaped,     // a: decoded text, b: table
  kMultiple,    // a: divisor, b: remainder so far, c: 0, or 1 + digits past the point
};

struct Node {
  bool is_repeat() const { return kind == Kind::kRepeat || kind == Kind::kLazyRepeat; }
  bool is_list() const {
    return kind == Kind::kChoice || kind == Kind::kUnion || kind == Kind::kAllOf;
  }

  Kind kind;
  u32 a = 0, b = 0, c = 0;
  u32 min_length = 0;  // A lower bound, in characters.
  // Whatever has been read of a match, this many more characters can finish it; or kUnbounded.
  u32 most_needed = kUnbounded;
  u32 shape = 0;                // A hash that leaves out the counts of the repeats in a sequence.
  bool nullable : 1 = false;    // Matches no text, whatever is around it.
  bool ends : 1 = false;        // Matches no text, where nothing follows.
  bool inhabited : 1 = false;   // Known to match something, whatever is around it.
  bool asserts : 1 = false;     // Looks ahead or behind, beyond its own text.
  bool looks_back : 1 = false;  // May look behind before it reads a character.
  bool counted : 1 = false;     // Has a large count that can be moved (counters.cpp).
};

using EscapeTable = std::array<std::u32string, 128>;

struct Divisor {
  u32 modulus, scale;
};

class Terms {
 public:
  static constexpr u32 kLargeCount = 32;

  Terms();

  Node operator[](Term term) const { return nodes_[term]; }
  Term operand(const Node& list, u32 index) const { return operands_[list.a + index]; }
  size_t size() const { return nodes_.size(); }
  size_t bytes() const;

  // Constants come from the grammar, so these four are for use before the pool is first copied.
  Term words(std::vector<std::u32string> texts);
  u32 escape_table(const EscapeTable& table);
  Term multiple(Divisor divisor);
  Term behind(u32 set, bool negated);

  Term chars(CharSet set);
  Term words(u32 first, u32 last, u32 depth);
  Term concat(Term first, Term second);
  Term choice(const std::vector<Term>& branches);
  Term any_of(std::vector<Term> branches);
  Term all_of(std::vector<Term> operands);
  Term both(Term left, Term right);
  Term complement(Term operand);
  Term repeat(Term body, u32 low, u32 high, bool lazy);
  Term ahead(Term body, bool negated);
  Term after(u32 previous, Term term);
  Term escaped(Term decoded, u32 table);
  Term multiple(u32 divisor, u32 remainder, u32 place);

  // A copy of a term from a pool of the same grammar, whose first `shared` terms are equal.
  Term import(const Terms& other, size_t shared, Term term);

  // For an intersection of a length and a plain term: the index of the length's operand.
  std::optional<u32> length_operand(std::span<const Term> operands) const;
  std::span<const Term> operands(const Node& list) const { return {&operands_[list.a], list.b}; }

  // One character for all those that no look-behind tells apart.
  u32 class_of(u32 previous);

  const std::u32string& word(u32 index) const { return constants_->words[index]; }
  const EscapeTable& table(u32 index) const { return constants_->tables[index]; }
  Divisor divisor(u32 index) const { return constants_->divisors[index]; }
  const std::vector<u32>& behind_sets() const { return constants_->behind_sets; }
  bool sees(const Node& behind, u32 previous) const;

  Alphabet alphabet;

 private:
  struct Constants {
    std::vector<std::u32string> words;
    std::vector<EscapeTable> tables;
    std::vector<Divisor> divisors;
    std::vector<u32> behind_sets;
  };

  Term intern(Node node);
  Term intern_list(Kind kind, const std::vector<Term>& operands);
  void flatten(Kind kind, std::vector<Term>& operands) const;
  void drop_covered(std::vector<Term>& branches) const;
  bool covers(Term wide, Term narrow) const;
  bool ends_after(u32 previous, Term root);

  std::shared_ptr<Constants> constants_ = std::make_shared<Constants>();
  std::vector<Node> nodes_;
  std::vector<Term> operands_;
  FlatMap<2, Term> terms_;
  FlatMap<1, bool> ends_after_;
  std::map<std::vector<bool>, u32> class_by_signature_;
  FlatMap<1, u32> class_by_character_;
};

}  // namespace spanmask
