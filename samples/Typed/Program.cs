using System.Diagnostics;
using Example;
using Kdbus.Tmds;
using Tmds.DBus.Protocol;

// A D-Bus service and its client, both generated from com.example.Greeter.xml. The stock busctl calls the service too.
const string Name = "com.example.Greeter";
const string ObjectPath = "/com/example/Greeter";

return await Sample.RunAsync(async () =>
{
    string address = Environment.GetEnvironmentVariable("DBUS_SESSION_BUS_ADDRESS")
        ?? throw new IOException("DBUS_SESSION_BUS_ADDRESS is not set. Start this with: kdbus run -- COMMAND");
    using var bus = new DBusConnection(new KdbusConnectionOptions(address));
    await bus.ConnectAsync();
    await (args is ["call"] ? CallAsync(bus) : ServeAsync(bus, address));
});

static async Task CallAsync(DBusConnection bus)
{
    var greeter = new Greeter(bus, Name, ObjectPath);
    Console.WriteLine(await greeter.GreetAsync("generated client"));
}

static async Task ServeAsync(DBusConnection bus, string address)
{
    bus.AddMethodHandler(new GreeterService(bus, ObjectPath));
    await bus.RequestNameAsync(Name);
    Console.WriteLine($"A .NET service is on the bus as {bus.UniqueName}. A .NET client calls it, and then busctl.");
    await Sample.FinishAsync(Sample.Start("call"));
    string[] call = [$"--address={address}", "call", Name, ObjectPath, Name, "Greet", "s", "busctl"];
    await Sample.FinishAsync(Process.Start("busctl", call));
}

internal sealed class GreeterService(DBusConnection bus, string path)
    : DBusHandler(bus, path, handlesChildPaths: false), IGreeterHandler
{
    public ValueTask<string> GreetAsync(string name) => new($"Hello from .NET, {name}");
}
