// The ECP5's block RAM, DP16KD and PDPW16KD, with no output register. It follows Yosys's account of the two
// (`brams_16kd.txt` and `brams_map_16kd.v`), and nextpnr's for the order of the contents.
//
// It holds 2,048 bytes of nine bits. Address bits 13 to 3 name a byte. A port of 1, 2 or 4 bits takes a part of the
// byte's lower eight, by the address bits below. A port of 18 or 36 bits takes two or four bytes, and when it writes,
// its lowest address bits say which of them.

#include <cstdint>
#include <random>

class BlockRam {
public:
    enum WriteMode { NORMAL, WRITETHROUGH, READBEFOREWRITE };  // a write leaves the output, or shows new data, or old

    // A port's pins, in the order of their bits, after the RAM's inverters.
    struct Pins {
        uint64_t bits;
        uint64_t data() const { return bits & 0x3FFFF; }
        unsigned address() const { return bits >> 18 & 0x3FFF; }
        bool selected() const { return (bits >> 32 & 7) == 0; }
        bool clock_enable() const { return bits >> 35 & 1; }
        bool write_enable() const { return bits >> 36 & 1; }
        bool reset() const { return bits >> 37 & 1; }
    };
    static constexpr int PINS = 38, OUTPUTS = 18, BYTES = 2048;

    struct Port {
        int width, write_mode;
        uint64_t output = 0;
    } ports[2];
    uint16_t bytes[BYTES];

    // The outputs of A and, above them, those of B. A read of 36 bits takes both.
    uint64_t outputs() const {
        return ports[1].width == 36 ? ports[1].output : ports[0].output | ports[1].output << 18;
    }

    // A rising edge of both clocks. Returns whether another with the same pins could change anything.
    bool clock(Pins a, Pins b) {
        const Access accesses[] = {access(0, a, b), access(1, b, a)};
        const uint64_t old[] = {read(accesses[0]), read(accesses[1])};
        for (const Access& each : accesses) write(each, each.data);

        bool unsettled = false;
        for (int side = 0; side < 2; side++) {
            const Access &own = accesses[side], &other = accesses[1 - side];
            Port& port = ports[side];
            // What one port writes is undefined for the other in that cycle, whether it reads or writes too.
            const uint64_t undefined = own.enabled ? written_by(other, own) : 0;
            if (undefined && own.written) write(own, garble(read(own), undefined));
            if (own.reset) {
                port.output = 0;
            } else if (own.enabled && !(own.writing && port.write_mode == NORMAL)) {
                port.output = garble(own.writing && port.write_mode == WRITETHROUGH ? read(own) : old[side], undefined);
            }
            unsettled |= undefined || read(own) != old[side];
        }
        return unsettled;
    }

private:
    struct Access {
        bool enabled, writing, reset;
        int first, width;  // in bits, nine to a byte
        uint64_t data, written;  // the second has a 1 for each bit that is written
    };
    std::minstd_rand noise;

    static uint64_t ones(int count) { return (uint64_t{1} << count) - 1; }

    Access access(int side, Pins own, Pins other) const {
        const int width = ports[side].width, count = width / 9, byte = own.address() >> 3;
        const bool wide = ports[0].width == 36;  // a PDPW16KD: A only writes, with B's data pins too, and B only reads
        Access access{own.selected() && own.clock_enable(), wide ? side == 0 : own.write_enable(), own.reset()};
        access.width = width;
        access.first = count ? 9 * (byte & -count) : 9 * byte + (own.address() & 7 & -width);
        access.data = own.data() | (wide ? other.data() << 18 : 0);
        access.writing &= access.enabled;
        if (access.writing && !access.reset) {
            access.written = count < 2 ? ones(width) : 0;
            for (int at = 0; count >= 2 && at < count; at++) {
                if (own.address() >> at & 1) access.written |= ones(9) << 9 * at;
            }
        }
        return access;
    }

    uint64_t read(const Access& access) const {
        uint64_t word = 0;
        for (int at = 0; 9 * at < access.width; at++) word |= uint64_t{bytes[access.first / 9 + at]} << 9 * at;
        return word >> access.first % 9 & ones(access.width);
    }

    void write(const Access& access, uint64_t data) {
        const uint64_t mask = access.written << access.first % 9, word = data << access.first % 9 & mask;
        for (int at = 0; mask >> 9 * at; at++) {
            uint16_t& byte = bytes[access.first / 9 + at];
            byte = (byte & ~(mask >> 9 * at) | word >> 9 * at) & ones(9);
        }
    }

    // Those bits of `own` that `other` writes.
    static uint64_t written_by(const Access& other, const Access& own) {
        const int apart = other.first - own.first;
        if (apart >= own.width || -apart >= other.width) return 0;
        return (apart >= 0 ? other.written << apart : other.written >> -apart) & ones(own.width);
    }

    uint64_t garble(uint64_t word, uint64_t mask) {
        return mask ? word ^ ((uint64_t{noise()} << 18 ^ noise()) & mask) : word;
    }
};
