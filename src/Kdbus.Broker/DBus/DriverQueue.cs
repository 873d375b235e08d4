using Kdbus.Broker.Loop;

namespace Kdbus.Broker.DBus;

/// <summary>Describes something that the driver is to do once no send is in progress.</summary>
internal interface IDriverWork;

/// <summary>
/// The driver's deferred work. Most of it arises in the middle of a send, when the driver must not send anything itself.
/// </summary>
internal sealed class DriverQueue(Flushable driver)
{
    private readonly Queue<IDriverWork> _work = new();

    /// <summary>Adds work, which the driver does at the end of this round at the latest.</summary>
    public void Add(IDriverWork work)
    {
        _work.Enqueue(work);
        driver.FlushLater();
    }

    public IDriverWork? TryTake() => _work.TryDequeue(out IDriverWork? work) ? work : null;
}
