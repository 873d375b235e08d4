using CsCheck;
using Kdbus.Core.Accounting;

namespace Kdbus.Core.Tests;

public sealed class QuotaModelTests() : BusTest(new Limits { QueuedMessages = MaxMessages })
{
    private const int MaxMessages = 6, PoolSize = 65536;

    [Fact]
    public void Quota_UnderRandomTraffic_FollowsTheFormula()
    {
        Holder(Service, Grant(AccessLevel.Talk));
        uint[] users = [Owner, Owner, Stranger, Third];
        Peer[] senders = [.. users.Select(user => Connect(user))];
        HashSet<Errno> seen = [];
        var sizes = Gen.OneOf(Gen.Int[1, 20], Gen.Int[1, 1000]);
        Scripts.Check(Gen.Select(Gen.Int[0, 6], sizes, Gen.Int[0, 4]), length: 200, count: 30, steps =>
        {
            Peer receiver = Connect(pool: PoolSize);
            Ok(receiver.Acquire());
            Queue<(uint User, int Bytes, int Fds)> queued = [];
            foreach ((int who, int words, int pairs) in steps)
            {
                if (who >= users.Length)
                {
                    Assert.Equal(queued.TryDequeue(out _) ? None : EAGAIN, receiver.TryReceive(ReceiveFlags.Drop));
                    continue;
                }
                int size = 64 + 32 + 16 + (8 * pairs) + (8 * words);
                var own = queued.Where(message => message.User == users[who]).ToList();
                (int all, int used) = (queued.Sum(message => message.Bytes), own.Sum(message => message.Bytes));
                Errno expected = used + size > ((PoolSize / 2) - all + used) / 3 || own.Count == MaxMessages ? ENOBUFS
                    : own.Sum(message => message.Fds) + (2 * pairs) > 16 ? EMFILE
                    : None;
                Assert.Equal(expected, senders[who].Send(To(receiver, Vec(8 * words), Pipes(2 * pairs))));
                seen.Add(expected);
                if (expected == None)
                    queued.Enqueue((users[who], size, 2 * pairs));
            }
            receiver.Close();
        });
        Assert.Equal([None, EMFILE, ENOBUFS], seen.Order());
    }
}
