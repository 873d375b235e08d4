using CsCheck;
using Kdbus.Core.Collections;
using Kdbus.Core.Pools;

namespace Kdbus.Core.Tests;

public sealed class PoolModelTests
{
    private const int Words = 256;

    [Fact]
    public void Pool_UnderRandomUse_CutsFromTheSmallestRangeThatFits() =>
        Scripts.Check(Gen.Select(Gen.Int[0, 4], Gen.Int[1, 40]), length: 400, count: 100, steps =>
        {
            var pool = new Pool(new FakeHost().CreatePool(8 * Words), 8 * Words, long.MaxValue, new ObjectPool<Slice>());
            List<Held> model = [];
            foreach ((int action, int number) in steps)
            {
                if (action < 2 || model.Count == 0)
                    Allocate(pool, model, 8 * number);
                else
                    Change(pool, model[number % model.Count], action);
                model.RemoveAll(held => !held.ByBus && !held.ByClient);
                Assert.Equal(model.Count == 0, pool.IsEmpty);
            }
            model.ForEach(held => Change(pool, held, 3));
            model.ForEach(held => Change(pool, held, 4));
            Assert.Equal(0, pool.Main.Allocate(8 * Words).Offset);
        });

    private static void Allocate(Pool pool, List<Held> model, long size)
    {
        long[] walls = [.. model.Select(held => held.Start), 8 * Words];
        long? expected = model.Select(held => held.End).Append(0)
            .Select(start => (Size: walls.Where(wall => wall >= start).Min() - start, start))
            .Where(gap => gap.Size >= size).Order().Select(gap => (long?)gap.start).FirstOrDefault();
        Slice slice = pool.Main.Allocate(size);
        Assert.Equal(expected, slice?.Offset);
        if (slice is not null)
            model.Add(new Held(slice, slice.Offset, slice.Offset + size));
    }

    private static void Change(Pool pool, Held held, int action)
    {
        if (action == 2)
        {
            Assert.Equal(new MessageInfo((ulong)held.Start, (ulong)(held.End - held.Start)), pool.HandOver(held.Slice));
            held.ByClient = true;
        }
        else if (action == 3 && held.ByBus)
        {
            pool.ReleaseByBus(held.Slice);
            held.ByBus = false;
        }
        else
        {
            Assert.Equal(held.ByClient, pool.ReleaseByClient((ulong)held.Start, everyHold: true));
            held.ByClient = false;
        }
    }

    private sealed record Held(Slice Slice, long Start, long End)
    {
        public bool ByBus { get; set; } = true;

        public bool ByClient { get; set; }
    }
}
