using Kdbus.Core.Identities;

namespace Kdbus.Tests.AfBus;

/// <summary>These look at the whole process, so nothing else may run meanwhile.</summary>
[Collection(nameof(LeftoverTests))]
[CollectionDefinition(nameof(LeftoverTests), DisableParallelization = true)]
public class LeftoverTests() : BothFormsTest(usesTasks: false)
{
    [Fact]
    public void Sockets_OpenedAndClosedInAnyOrder_LeaveNothingBehind()
    {
        var charges = Charges();
        string[] before = Resources();
        for (int seed = 0; seed < 12; seed++)
        {
            var random = new Random(seed);
            AfBusSocket[] sockets = [.. Churn(random, $"{BusPath}{seed}", hasHook: seed % 2 == 0)];
            Assert.NotEqual(charges, Charges());
            Assert.Contains(Resources().Except(before), resource => resource.Contains("kdbus accept", StringComparison.Ordinal));
            random.Shuffle(sockets);
            Array.ForEach(sockets, Close);

            SpinWait.SpinUntil(() => Charges() == charges && !Resources().Except(before).Any(), TimeSpan.FromSeconds(10));
            Assert.Equal(charges, Charges());
            Assert.Empty(Resources().Except(before));
        }
    }

    /// <summary>The sockets, pidfds, memfds, mapped pools and accepting threads of this process.</summary>
    private static string[] Resources()
    {
        while (true)
        {
            try
            {
                string[] kinds = ["socket:", "pidfd", "memfd:kdbus", "kdbus accept"];
                string[] all =
                [
                    .. Directory.GetFileSystemEntries("/proc/self/fd").Select(file => $"{file} {new FileInfo(file).LinkTarget}"),
                    .. Directory.GetDirectories("/proc/self/task").Select(task => $"{task} {File.ReadAllText($"{task}/comm")}"),

                    // The library leaves the mapping of a channel to its finalizer.
                    .. File.ReadLines("/proc/self/maps").Where(line => line.Contains("kdbus-pool", StringComparison.Ordinal)),
                ];
                return [.. all.Where(resource => kinds.Any(resource.Contains))];
            }
            catch (IOException)
            {
                // A thread ended while it was being looked at.
            }
        }
    }

    private (long Buses, long Connections, long PoolBytes, long Descriptors) Charges() => InBroker(domain =>
    {
        var account = domain.AccountOf(new UserId(Linux.CurrentProcess.EffectiveUserId));
        return (account.Buses, account.Connections.Used, account.PoolBytes.Used, account.HeldDescriptors.Used);
    });

    private List<AfBusSocket> Churn(Random random, string path, bool hasHook)
    {
        Listener = Keep(new(domainPath: Broker.DomainPath) { ConnectHook = hasHook ? _ => Errno.None : null });
        Listener.Bind(path);
        Listener.Listen();
        var neverListens = NewSocket();
        neverListens.Bind($"{path}-idle");
        using var file = File.OpenHandle("/dev/null");
        List<AfBusSocket> ends = [];
        for (int step = 0, unaccepted = 0; step < 30; step++)
        {
            switch (random.Next(6))
            {
                case 0 or 1:
                    ends.Add(Connect());
                    ends[^1].SendTo(Master, "unread"u8, [file]);
                    unaccepted++;
                    break;
                case 2 when unaccepted > 0:
                    ends.Add(Accept());
                    unaccepted--;
                    break;
                case 3 when ends.Count > 0:
                    Close(ends[random.Next(ends.Count)]);
                    break;
                case 4:
                    Assert.Throws<BusException>(() => Connect(client: NewSocket(AfBusProtocol.DBus)));
                    Assert.Throws<BusException>(() => NewSocket().Bind(path));
                    break;
            }
        }
        return [Listener, neverListens, .. ends];
    }
}
