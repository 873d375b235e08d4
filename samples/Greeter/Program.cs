using System.Diagnostics;
using Tmds.DBus.Protocol;

// An ordinary .NET D-Bus service, called by the stock dbus-send. Neither knows which bus program it is on.
return await Sample.RunAsync(async () =>
{
    string address = Environment.GetEnvironmentVariable("DBUS_SESSION_BUS_ADDRESS")
        ?? throw new IOException("DBUS_SESSION_BUS_ADDRESS is not set. Start this with: kdbus run -- COMMAND");
    using var bus = new DBusConnection(address);
    await bus.ConnectAsync();
    bus.AddMethodHandler(new Greeter());
    await bus.RequestNameAsync("com.example.Greeter");

    string[] call =
        ["--print-reply", "--dest=com.example.Greeter", "/com/example/Greeter", "com.example.Greeter.Greet", "string:dbus-send"];
    Console.WriteLine($"A .NET service is on the bus as {bus.UniqueName}. Running: dbus-send {string.Join(' ', call)}");
    await Sample.FinishAsync(Process.Start("dbus-send", call));
});

internal sealed class Greeter : IPathMethodHandler
{
    public string Path => "/com/example/Greeter";

    public bool HandlesChildPaths => false;

    public ValueTask HandleMethodAsync(MethodContext context)
    {
        if (context.Request is { MemberAsString: "Greet", SignatureAsString: "s" })
        {
            using MessageWriter writer = context.CreateReplyWriter("s");
            writer.WriteString($"Hello from .NET, {context.Request.GetBodyReader().ReadString()}");
            context.Reply(writer.CreateMessage());
        }
        return default;
    }
}
