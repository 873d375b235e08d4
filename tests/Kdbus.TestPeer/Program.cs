using Kdbus;
using Kdbus.TestPeer;

if (args is ["forbid", string call, string errno, .. string[] command])
    ForbiddenCall.Execute(call, Enum.Parse<Errno>(errno), command);

// A bus client in a process of its own. It takes one order a line, and answers each with a line: a result or an errno.
using var roles = new Roles();
Func<string[], string> play = args is ["ioctl"] ? new IoctlRoles().Play : roles.Play;
while (Console.ReadLine() is string order)
{
    try
    {
        Console.WriteLine(play(order.Split(' ')));
    }
    catch (BusException error)
    {
        Console.WriteLine(error.Errno);
    }
}
