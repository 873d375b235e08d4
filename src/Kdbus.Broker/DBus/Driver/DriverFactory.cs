using Kdbus.Broker.Logging;
using Kdbus.Broker.Loop;
using Kdbus.Core.Topology;
using Microsoft.Extensions.Logging;

namespace Kdbus.Broker.DBus.Driver;

/// <summary>Makes the driver of each bus.</summary>
internal sealed class DriverFactory(EventLoop loop, KernelSettings kernel, UserLog userLog, ILogger log)
{
    /// <summary>Returns the driver of a bus, after making and starting it if the bus has none yet.</summary>
    public BusDriver DriverOf(Bus bus)
    {
        if (bus.Observer is BusDriver existing)
            return existing;
        var driver = new BusDriver(loop, bus, kernel, userLog, log);
        driver.Start();
        return driver;
    }
}
