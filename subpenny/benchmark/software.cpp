// Times orderly-chaos through its C interface.
//
// usage: timer LIBRARY SETUP
//
// Reads the file `calls`, of which the first SETUP are not timed. Writes `fills`, and `latencies`: the nanoseconds from
// the start of each call that trades to its first fill, less the cost of reading the clock. Prints the nanoseconds
// of processor time that all the calls take back to back, at the best of three tries.

#include <dlfcn.h>

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <ctime>
#include <vector>

namespace {

enum What : uint32_t { LIMIT, IOC, MARKET, CANCEL, REDUCE, REPLACE };
struct Call { uint32_t what, is_buy, id, quantity, price; };

struct Order { uint64_t id, price; uint32_t quantity; int32_t side; };
struct Trade { uint64_t taker, maker, price; uint32_t quantity, maker_remaining; int32_t taker_side; };
using OnTrade = void (*)(const Trade*, void*);

void* (*book_new)();
void (*book_free)(void*);
int32_t (*set_trade_callback)(void*, OnTrade, void*);
int32_t (*limit)(void*, int32_t, uint64_t, uint32_t, uint64_t, uint32_t*);
int32_t (*market)(void*, int32_t, uint64_t, uint32_t, uint32_t*);
int32_t (*cancel)(void*, uint64_t);
int32_t (*reduce)(void*, uint64_t, uint32_t);
int32_t (*get)(void*, uint64_t, Order*);

std::vector<Call> calls;
size_t setup;
std::vector<uint32_t> fills, latencies;
int64_t first_fill_at;

int64_t now() { return std::chrono::nanoseconds(std::chrono::steady_clock::now().time_since_epoch()).count(); }

// A busy machine must not count against the software's rate.
int64_t processor_time() {
    timespec time;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
    return time.tv_sec * INT64_C(1000000000) + time.tv_nsec;
}

template <typename Function>
void bind(void* library, const char* name, Function& function) {
    if (library && (function = reinterpret_cast<Function>(dlsym(library, name)))) return;
    std::fprintf(stderr, "%s\n", dlerror());
    std::exit(1);
}

// The library has no IOC order and no replace, so those take two calls and three.
void apply(void* book, const Call& call) {
    uint32_t filled = 0;
    Order order;
    switch (call.what) {
        case LIMIT: limit(book, call.is_buy, call.id, call.quantity, call.price, &filled); break;
        case MARKET: market(book, call.is_buy, call.id, call.quantity, &filled); break;
        case CANCEL: cancel(book, call.id); break;
        case IOC:
            if (!limit(book, call.is_buy, call.id, call.quantity, call.price, &filled) && filled < call.quantity)
                cancel(book, call.id);
            break;
        case REDUCE:
            if (reduce(book, call.id, call.quantity) && call.quantity) cancel(book, call.id);
            break;
        case REPLACE:
            if (!get(book, call.id, &order) && !cancel(book, call.id))
                limit(book, order.side, call.id, call.quantity, call.price, &filled);
            break;
    }
}

// Gives each timed call to `each`, on a new book, and returns the nanoseconds that they took.
template <typename Each>
int64_t pass(OnTrade on_trade, Each each) {
    void* book = book_new();
    for (size_t at = 0; at < setup; at++) apply(book, calls[at]);
    set_trade_callback(book, on_trade, nullptr);
    const int64_t start = processor_time();
    for (size_t at = setup; at < calls.size(); at++) each(book, calls[at]);
    const int64_t taken = processor_time() - start;
    book_free(book);
    return taken;
}

void write(const char* name, const std::vector<uint32_t>& numbers) {
    FILE* file = std::fopen(name, "wb");
    if (!file || std::fwrite(numbers.data(), sizeof(uint32_t), numbers.size(), file) != numbers.size()) std::exit(1);
    std::fclose(file);
}

}  // namespace

int main(int argc, char** argv) {
    FILE* file = std::fopen("calls", "rb");
    if (argc != 3 || !file) return 2;
    for (Call call; std::fread(&call, sizeof call, 1, file);) calls.push_back(call);
    setup = std::strtoull(argv[2], nullptr, 10);

    void* library = dlopen(argv[1], RTLD_LAZY);
    bind(library, "oc_book_new", book_new);
    bind(library, "oc_book_free", book_free);
    bind(library, "oc_book_set_trade_callback", set_trade_callback);
    bind(library, "oc_book_limit", limit);
    bind(library, "oc_book_market", market);
    bind(library, "oc_book_cancel", cancel);
    bind(library, "oc_book_reduce", reduce);
    bind(library, "oc_book_get", get);

    const OnTrade keep = [](const Trade* trade, void*) {
        fills.insert(fills.end(), {uint32_t(trade->taker), uint32_t(trade->maker), trade->quantity, uint32_t(trade->price)});
    };
    int64_t best = INT64_MAX;
    for (int attempt = 0; attempt < 3; attempt++) {
        fills.clear();
        best = std::min(best, pass(keep, apply));
    }

    int64_t clock_cost = INT64_MAX;
    for (int attempt = 0; attempt < 1000; attempt++) {
        const int64_t start = now();
        clock_cost = std::min(clock_cost, now() - start);
    }
    const OnTrade note_first = [](const Trade*, void*) {
        if (!first_fill_at) first_fill_at = now();
    };
    pass(note_first, [clock_cost](void* book, const Call& call) {
        first_fill_at = 0;
        const int64_t start = now();
        apply(book, call);
        if (first_fill_at && call.what != REPLACE)
            latencies.push_back(uint32_t(std::max<int64_t>(first_fill_at - start - clock_cost, 1)));
    });

    write("fills", fills);
    write("latencies", latencies);
    std::printf("%lld\n", static_cast<long long>(best));
}
