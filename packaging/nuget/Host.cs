// For packaging/check: hosts a bus with the Kdbus.Broker package, and runs a command on it.
using System.Diagnostics;
using Kdbus;
using Kdbus.Broker;

await using BusBroker broker = BusBroker.Start();
await using BusConnection bus = await BusConnection.ConnectAsync(broker.BusPath);
using Process command = Process.Start(new ProcessStartInfo(args[0], args[1..])
{
    Environment = { ["KDBUS_DOMAIN"] = broker.DomainPath },
})!;
await command.WaitForExitAsync();
return command.ExitCode;
