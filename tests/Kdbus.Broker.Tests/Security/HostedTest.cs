using Kdbus.Core.Identities;

namespace Kdbus.Broker.Tests;

/// <summary>Gives each test a broker in this process, whose state it can look at.</summary>
public abstract class HostedTest : IDisposable
{
    private protected BusBroker Broker { get; } = BusBroker.Start();

    private protected long HeldDescriptors =>
        OnLoop(() => Broker.Runtime.Domain.AccountOf(new UserId(CurrentProcess.UserId)).HeldDescriptors.Used);

    public virtual void Dispose()
    {
        Broker.Dispose();
        GC.SuppressFinalize(this);
    }

    private protected T OnLoop<T>(Func<T> action)
    {
        var result = new TaskCompletionSource<T>();
        Broker.Runtime.Loop.Post(() => result.SetResult(action()));
        Assert.True(result.Task.Wait(Patience.Limit), "The loop is stuck");
        return result.Task.Result;
    }
}
