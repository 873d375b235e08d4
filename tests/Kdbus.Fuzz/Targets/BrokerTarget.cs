using Kdbus.Broker;
using Kdbus.Broker.Tests;

namespace Kdbus.Fuzz;

/// <summary>Is one client of a private broker in this process, which must outlive whatever the client does.</summary>
internal abstract class BrokerTarget : Target
{
    private BusBroker _broker;

    protected string BusPath => (_broker ??= BusBroker.Start(new BusBrokerOptions { Spin = false })).BusPath;

    public sealed override bool Run(byte[] input)
    {
        try
        {
            bool wasTaken = Visit(input);
            new RawClient(BusPath).Dispose();
            return wasTaken;
        }
        catch
        {
            // The broker's own exception, if it has one, says more than ours.
            BusBroker failed = _broker;
            Dispose();
            failed?.Completion.GetAwaiter().GetResult();
            throw;
        }
    }

    public sealed override void Dispose()
    {
        _broker?.Dispose();
        _broker = null;
        base.Dispose();
    }

    /// <summary>Connects, misbehaves, and waits until the broker has hung up.</summary>
    protected abstract bool Visit(byte[] input);
}
